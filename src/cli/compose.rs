//! `compose`, and `health`, which its containers are checked with.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use bytes::Bytes;
use clap::Args;
use http::{Request, StatusCode, header::HOST, uri::Authority};
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::rt::TokioIo;
use sbi_common::StartError;
use serde_json::json;
use tokio::{net::TcpStream, time::timeout};

use super::{Global, Outcome, console, up::LabArgs};
use crate::{
    Error,
    compose::{self, Image},
};

/// For each of connecting and asking; the two fit in a health check's timeout.
const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, Args)]
pub(super) struct Compose {
    #[command(flatten)]
    lab: LabArgs,
    /// The file to write [default: standard output, for a file in the current folder]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The folder of sbilab's source, from which Compose builds the image
    #[arg(long, default_value = ".", value_name = "DIR")]
    build: PathBuf,
    /// An image of sbilab that exists; Compose then builds none
    #[arg(long, conflicts_with = "build", value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    image: Option<String>,
}

impl Compose {
    pub(super) fn run(self) -> Result<Outcome, Error> {
        let text = compose::Compose::new(&compose::Options {
            lab: self.lab.path(),
            overrides: self.lab.overrides(),
            image: self.image.as_deref().map_or(Image::Build(&self.build), Image::Named),
            folder: self.output.as_deref().and_then(Path::parent).unwrap_or(Path::new("")),
        })?;
        if self.image.is_none() && !self.build.join("Dockerfile").is_file() {
            console::remark(format_args!(
                "note: there is no {}; name sbilab's source with --build, or an image with --image",
                self.build.join("Dockerfile").display()
            ));
        }
        match &self.output {
            Some(path) if path.exists() && path.canonicalize().ok() == self.lab.path().canonicalize().ok() => {
                Err(Error::Input(format!("{} is the lab file; choose another --output", path.display())))
            }
            Some(path) => fs::write(path, text.to_string()).map(|()| Outcome::Success).map_err(Error::at(path)),
            None => console::print(text),
        }
    }
}

#[derive(Debug, Args)]
pub(super) struct Health {
    /// A node's admin side or the control API, as HOST:PORT
    #[arg(value_parser = host_and_port)]
    address: Authority,
}

impl Health {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let address = self.address.as_str();
        let stream = with_timeout(async { Ok(TcpStream::connect(address).await?) }).await;
        let stream = stream.map_err(|error| Error::Failed(format!("cannot connect to {address}: {error}")))?;
        let (status, body) = with_timeout(ask(stream, address))
            .await
            .map_err(|error| Error::Failed(format!("{address} does not tell its health: {error}")))?;
        let usual = if status.is_success() { "up".to_owned() } else { status.to_string() };
        let state: String = serde_json::from_slice(&body).unwrap_or(usual);
        if global.json { console::json(&json!({ "state": state })) } else { console::line(state) }?;
        Ok(Outcome::of(status.is_success()))
    }
}

async fn with_timeout<T>(work: impl Future<Output = Result<T, StartError>>) -> Result<T, StartError> {
    timeout(TIMEOUT, work).await.unwrap_or_else(|_| Err(format!("no answer in {TIMEOUT:?}").into()))
}

async fn ask(stream: TcpStream, address: &str) -> Result<(StatusCode, Bytes), StartError> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let response =
        sender.send_request(Request::get("/health").header(HOST, address).body(Empty::<Bytes>::new())?).await?;
    Ok((response.status(), Limited::new(response.into_body(), 64 << 10).collect().await?.to_bytes()))
}

fn host_and_port(text: &str) -> Result<Authority, &'static str> {
    let address = text.trim_start_matches("http://").trim_end_matches('/').parse().ok();
    address.filter(|address: &Authority| address.port().is_some()).ok_or("expected HOST:PORT, as in home-udm1:9090")
}
