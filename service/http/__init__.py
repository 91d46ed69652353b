"""HTTP: the application, its routes and middleware, and what stands behind them."""
