//! nrf.
