"""ARMA and seasonal ARIMA."""
