//! The process's limit of open files, which every socket and database file counts against.
//!
//! A laptop starts a program with a limit of 256 or 1,024. [`raise_limit`] lifts that as far as the
//! system allows. Whatever the limit is, its last descriptors are kept for the process's own
//! connections and files: a connection that is accepted into them takes the place of an idle one.

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    pin::Pin,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    task::{Context, Poll},
    time::{Duration, Instant},
};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

/// More would only make tables in the kernel larger.
const WANTED_LIMIT: u64 = 1 << 20;
/// A connection that was accepted or used this recently is not closed to make room.
const GRACE: Duration = Duration::from_millis(250);
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// The accepted connections of every listener in the process, since they share its limit.
static OPEN: Mutex<BTreeMap<u64, Arc<Activity>>> = Mutex::new(BTreeMap::new());
static LAST_WARNING: Mutex<Option<Instant>> = Mutex::new(None);
static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Raises the soft limit towards the hard one. A program calls it once, as it starts.
pub fn raise_limit() {
    // A limit that stays low is reported if it is ever reached.
    rlimit::increase_nofile_limit(WANTED_LIMIT).ok();
}

/// How many files the process may have open.
pub fn limit() -> u64 {
    #[cfg(unix)]
    if let Ok(soft) = rlimit::Resource::NOFILE.get_soft() {
        return soft;
    }
    u64::MAX
}

/// Names the limit, and says how to raise it.
pub fn advice() -> String {
    format!("the process may have only {} files open; raise that limit with `ulimit -n`", limit())
}

/// Whether the process has come close to its limit at any time.
pub fn ran_short() -> bool {
    LAST_WARNING.lock().is_some()
}

/// The [`advice`], if the limit is the cause of an error.
pub(crate) fn shortage(error: &io::Error) -> Option<String> {
    is_shortage(error).then(|| {
        warn();
        advice()
    })
}

fn is_shortage(error: &io::Error) -> bool {
    const EMFILE: i32 = 24;
    cfg!(unix) && error.raw_os_error() == Some(EMFILE)
}

fn warn() {
    let mut last = LAST_WARNING.lock();
    if last.is_none_or(|last| last.elapsed() > WARNING_INTERVAL) {
        *last = Some(Instant::now());
        tracing::warn!(limit = limit(), "short of open files, so idle connections are closed; see `ulimit -n`");
    }
}

/// The next connection. It never fails: it makes room or waits.
pub async fn accept(listener: &TcpListener) -> (Accepted, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, address)) => {
                stream.set_nodelay(true).ok();
                let stream = if is_in_reserve(&stream) { out_of_reserve(stream).await } else { stream };
                return (Accepted::new(stream), address);
            }
            Err(error) if is_shortage(&error) => make_room().await,
            // The peer has gone again, or the whole system is short of something.
            Err(error) => {
                tracing::debug!(%error, "cannot accept a connection");
                sleep(GRACE).await;
            }
        }
    }
}

/// A new descriptor is the lowest that is free, so its number tells how few are left.
#[cfg(unix)]
fn is_in_reserve(stream: &TcpStream) -> bool {
    let limit = limit();
    let reserve = (limit / 8).clamp(8, 256);
    u64::try_from(std::os::fd::AsRawFd::as_raw_fd(stream)).is_ok_and(|number| number + reserve >= limit)
}

#[cfg(not(unix))]
fn is_in_reserve(_: &TcpStream) -> bool {
    false
}

/// Moves a connection to the descriptor of one that is closed for it.
async fn out_of_reserve(stream: TcpStream) -> TcpStream {
    make_room().await;
    let copy = socket2::SockRef::from(&stream).try_clone().and_then(|copy| TcpStream::from_std(copy.into()));
    copy.ok().filter(|copy| !is_in_reserve(copy)).unwrap_or(stream)
}

async fn make_room() {
    warn();
    let mut victim = take_idlest();
    if victim.is_none() {
        // In a burst of connections, all are new.
        sleep(GRACE).await;
        victim = take_idlest();
    }
    if let Some(victim) = victim {
        victim.is_evicted.store(true, Relaxed);
        victim.reader.wake();
        timeout(GRACE, victim.closed.cancelled()).await.ok();
    }
}

/// One that was never answered goes first, and then the one that has been quiet for longest.
fn take_idlest() -> Option<Arc<Activity>> {
    let latest = millis_since_start().checked_sub(GRACE.as_millis() as u64)?;
    let mut open = OPEN.lock();
    let ranked = open.iter().map(|(&id, it)| (it.was_answered.load(Relaxed), it.last_used_ms.load(Relaxed), id));
    let (.., idlest) = ranked.filter(|&(_, last_used_ms, _)| last_used_ms <= latest).min()?;
    open.remove(&idlest)
}

fn millis_since_start() -> u64 {
    STARTED.elapsed().as_millis() as u64
}

#[derive(Debug, Default)]
struct Activity {
    last_used_ms: AtomicU64,
    was_answered: AtomicBool,
    is_evicted: AtomicBool,
    reader: AtomicWaker,
    closed: CancellationToken,
}

/// A connection from a peer. If its descriptor is needed, it reads as closed.
#[derive(Debug)]
pub struct Accepted {
    // Fields drop in order: the socket closes before that is announced.
    stream: TcpStream,
    entry: Entry,
}

#[derive(Debug)]
struct Entry {
    id: u64,
    activity: Arc<Activity>,
}

impl Drop for Entry {
    fn drop(&mut self) {
        OPEN.lock().remove(&self.id);
        self.activity.closed.cancel();
    }
}

impl Accepted {
    fn new(stream: TcpStream) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = NEXT_ID.fetch_add(1, Relaxed);
        let activity = Arc::new(Activity { last_used_ms: millis_since_start().into(), ..Activity::default() });
        OPEN.lock().insert(id, activity.clone());
        Self { stream, entry: Entry { id, activity } }
    }

    fn stream_to_write(&mut self) -> Pin<&mut TcpStream> {
        self.entry.activity.was_answered.store(true, Relaxed);
        Pin::new(&mut self.stream)
    }
}

impl AsyncRead for Accepted {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let Self { stream, entry: Entry { activity, .. } } = self.get_mut();
        activity.reader.register(cx.waker());
        if activity.is_evicted.load(Relaxed) {
            return Poll::Ready(Ok(()));
        }
        let read = Pin::new(stream).poll_read(cx, buffer);
        if read.is_ready() {
            activity.last_used_ms.store(millis_since_start(), Relaxed);
        }
        read
    }
}

impl AsyncWrite for Accepted {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.get_mut().stream_to_write().poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().stream_to_write().poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
