//! Taking the terminal over, and giving it back whatever happens.

use std::{
    io::{self, BufWriter, IsTerminal, Write},
    sync::{
        Once,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use crossterm::{
    clipboard::CopyToClipboard,
    cursor::Show,
    event::{DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste, EnableMouseCapture},
    execute,
    terminal::{EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode},
};
use ratatui::{backend::CrosstermBackend, buffer::Buffer};

static TAKEN: AtomicBool = AtomicBool::new(false);

/// The terminal in raw mode on its alternate screen, until this is dropped or anything panics.
pub(crate) struct Terminal {
    inner: ratatui::Terminal<CrosstermBackend<BufWriter<Output>>>,
    has_mouse: bool,
}

/// Standard output, which takes everything once the terminal has gone.
///
/// ratatui shows the cursor when it is dropped, and prints any error with `eprintln!`. With the window closed that
/// fails too, and panics.
struct Output;

impl Output {
    fn unless_gone<T>(result: io::Result<T>, instead: T) -> io::Result<T> {
        result.or_else(|error| if io::stdout().is_terminal() { Err(error) } else { Ok(instead) })
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Self::unless_gone(io::stdout().write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Self::unless_gone(io::stdout().flush(), ())
    }
}

fn restore() {
    if TAKEN.swap(false, SeqCst) {
        // A terminal that has gone cannot be restored, and nobody is there to be told.
        let _ = execute!(io::stdout(), DisableMouseCapture, DisableBracketedPaste, LeaveAlternateScreen, Show);
        let _ = disable_raw_mode();
    }
}

impl Terminal {
    pub(crate) fn take() -> io::Result<Self> {
        if !io::stdout().is_terminal() {
            return Err(io::Error::other("the dashboard needs a terminal, and standard output is not one"));
        }
        // A panic's message would vanish with the alternate screen, so the terminal is restored first.
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                restore();
                report(panic);
            }));
        });
        let backend = CrosstermBackend::new(BufWriter::with_capacity(64 << 10, Output));
        let terminal = Self { inner: ratatui::Terminal::new(backend)?, has_mouse: false };
        enable_raw_mode()?;
        TAKEN.store(true, SeqCst);
        execute!(io::stdout(), EnterAlternateScreen, EnableBracketedPaste)?;
        Ok(terminal)
    }

    pub(crate) fn draw(&mut self, draw: impl FnOnce(&mut Buffer)) -> io::Result<()> {
        if !TAKEN.load(SeqCst) {
            return Err(io::Error::other("the dashboard closed so that a panic's message can be read"));
        }
        self.inner.draw(|frame| draw(frame.buffer_mut())).map(drop)
    }

    /// Takes the mouse, or leaves it to the terminal so that text can be selected.
    pub(crate) fn capture_mouse(&mut self, wanted: bool) -> io::Result<()> {
        match (std::mem::replace(&mut self.has_mouse, wanted), wanted) {
            (false, true) => execute!(io::stdout(), EnableMouseCapture),
            (true, false) => execute!(io::stdout(), DisableMouseCapture),
            _ => Ok(()),
        }
    }

    /// Offers text to the clipboard by OSC 52, which works over SSH.
    pub(crate) fn copy(&mut self, text: &str) -> io::Result<()> {
        execute!(io::stdout(), CopyToClipboard::to_clipboard_from(text))
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        restore();
    }
}
