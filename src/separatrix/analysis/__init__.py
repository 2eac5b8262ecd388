"""Growth rates and regimes, from any curve."""
