//! Our own nodes pass the check, and each case fails when a proxy gives them the fault that it looks for.

mod faults;
mod load;
mod nodes;
mod proxy;
mod verdicts;
