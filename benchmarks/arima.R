# Rscript arima.R SERIES OUT CORES p d q P D Q, or SERIES OUT CORES auto.
# SERIES has a line per series. OUT gets the seconds taken, then a line of results per series.
arguments <- commandArgs(TRUE)
series <- lapply(strsplit(readLines(arguments[1]), " "), function(x) suppressWarnings(as.numeric(x)))

if (arguments[4] == "auto") {
  suppressMessages(library(forecast))
  one <- function(y) {
    predicted <- forecast(auto.arima(ts(y, frequency = 12)), h = 18, level = 95)
    c(predicted$mean, predicted$lower, predicted$upper)
  }
} else {
  orders <- as.integer(arguments[4:9])
  has_mean <- orders[2] + orders[5] == 0
  one <- function(y) {
    if (!anyNA(y)) {
      if (orders[2]) y <- diff(y, differences = orders[2])
      if (orders[5]) y <- diff(y, lag = 12, differences = orders[5])
      orders[c(2, 5)] <- 0
    }
    by <- function(method) {
      coef(arima(y, orders[1:3], list(order = orders[4:6], period = 12), include.mean = has_mean, method = method))
    }
    suppressWarnings(tryCatch(by("CSS-ML"), error = function(e) by("ML")))
  }
}

seconds <- system.time(
  results <- parallel::mclapply(series, function(y) tryCatch(one(y), error = function(e) NaN), mc.cores = as.integer(arguments[3]))
)[["elapsed"]]
writeLines(c(seconds, sapply(results, function(x) paste(sprintf("%.17g", x), collapse = " "))), arguments[2])
