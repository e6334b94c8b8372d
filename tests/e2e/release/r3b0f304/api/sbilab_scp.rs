//! `sbilab_scp`

use sbi_common::{Node, StartError};
use sbilab_scp::start;

functions! { start(node: Node) -> impl Future<Output = Result<(), StartError>> + Send; }
