//! Every public item of the release, a file for each public module. This passes if it compiles.
//!
//! The lists were derived from the release's rustdoc JSON, and are not edited: a line that stops compiling is a
//! program that stops compiling.

#![allow(deprecated, reason = "a deprecated alias keeps a program working")]
#![allow(dead_code, unused_imports, reason = "items are named, and nothing is run")]
#![allow(clippy::all, reason = "the signatures are the release's")]

mod by_hand;
mod lab_tui;
mod lab_tui_api;
mod sbi_common;
mod sbi_common_admin;
mod sbi_common_call;
mod sbi_common_client;
mod sbi_common_features;
mod sbi_common_flow;
mod sbi_common_headers;
mod sbi_common_headers_name;
mod sbi_common_ids;
mod sbi_common_message;
mod sbi_common_multipart;
mod sbi_common_overload;
mod sbi_common_routing;
mod sbi_common_security;
mod sbi_common_server;
mod sbi_common_store;
mod sbilab;
mod sbilab_cli;
mod sbilab_nfs;
mod sbilab_nfs_amf;
mod sbilab_nfs_smf;
mod sbilab_nfs_subscribers;
mod sbilab_nfs_udm;
mod sbilab_nfs_ue;
mod sbilab_nrf;
mod sbilab_openapi;
mod sbilab_scp;
mod sbilab_sepp;
mod sbilab_sepp_ipx;
