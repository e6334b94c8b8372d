//! lab-tui.
