use std::{io, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

use crate::descriptors::{self, Accepted};

/// A TCP port that stays a node's while the node stops and starts. Cheap to clone.
///
/// It listens from the moment that it is bound, so peers that start first wait instead of failing.
/// While the node is stopped, connections are refused.
#[derive(Debug, Clone)]
pub struct Port {
    address: SocketAddr,
    idle: Arc<Mutex<Option<Socket>>>,
}

const BACKLOG: i32 = 1024;

impl Port {
    /// Binds an address; port 0 takes a free one. The error names the address.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = listen(reserve(address), address)?;
        let address = socket.local_addr()?.as_socket().unwrap_or(address);
        Ok(Self { address, idle: Arc::new(Mutex::new(Some(socket))) })
    }

    /// The address, with the real port.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn open(&self) -> io::Result<OpenPort> {
        let socket = self.idle.lock().take().map_or_else(|| reserve(self.address), Ok);
        let listener = TcpListener::from_std(listen(socket, self.address)?.into())?;
        Ok(OpenPort { listener, _reserve: Reserve(self.clone()) })
    }
}

fn reserve(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(cfg!(unix))?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn listen(socket: io::Result<Socket>, address: SocketAddr) -> io::Result<Socket> {
    socket.and_then(|socket| socket.listen(BACKLOG).map(|()| socket)).map_err(|error| {
        io::Error::new(
            error.kind(),
            format!(
                "cannot listen on {address}: {}",
                descriptors::shortage(&error).unwrap_or_else(|| error.to_string())
            ),
        )
    })
}

pub(crate) struct OpenPort {
    // Fields drop in order: the listener closes, then the address is taken again.
    listener: TcpListener,
    _reserve: Reserve,
}

impl OpenPort {
    pub(crate) async fn accept(&self) -> (Accepted, SocketAddr) {
        descriptors::accept(&self.listener).await
    }
}

struct Reserve(Port);

impl Drop for Reserve {
    fn drop(&mut self) {
        *self.0.idle.lock() = reserve(self.0.address).ok();
    }
}
