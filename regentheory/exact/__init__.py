"""Every exact result. Each formula is written once, as a function of an `Arithmetic`."""
