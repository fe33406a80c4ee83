# The changepoint test's refits under optim. Each row of the input is one start: its resample,
# seven starting values, the range of the changepoint, and the resample's two sets of readings.
input <- as.matrix(read.csv(commandArgs(TRUE)[1]))
n <- (ncol(input) - 10) / 2

# p: mean, log subject variance, height at the changepoint, two slopes, log of the summed error
# variances, changepoint.
minus_loglik <- function(p, first, second) {
  subject <- exp(p[2])
  error <- exp(p[6]) / 2
  x <- first - p[1]
  piece <- function(slope, side) {
    y <- second - p[3] - slope * (p[1] - p[7])
    precision <- 1 / subject + (1 + slope^2) / error
    true <- (x + slope * y) / (error * precision)
    squares <- true^2 / subject + ((x - true)^2 + (y - slope * true)^2) / error
    pnorm(side * (p[1] + true - p[7]) * sqrt(precision), log.p = TRUE) -
      (squares + log(precision * subject * error^2)) / 2
  }
  left <- piece(p[4], -1)
  right <- piece(p[5], 1)
  n * log(2 * pi) - sum(pmax.int(left, right) + log1p(exp(-abs(left - right))))
}

from_start <- function(row) {
  first <- unname(row[10 + seq_len(n)])
  second <- unname(row[10 + n + seq_len(n)])
  fit <- optim(
    unname(row[2:8]), minus_loglik, first = first, second = second, method = "L-BFGS-B",
    lower = c(-10, -9, -100, -100, -100, -30, row[9]), upper = c(10, 9, 100, 100, 100, 9, row[10]),
    control = list(maxit = 500)
  )
  classical <- -n * (log(2 * pi) + 1 + log(det(cov(cbind(first, second)) * (n - 1) / n)) / 2)
  2 * (-fit$value - classical)
}

invisible(from_start(input[1, ])) # compiles the functions
time <- system.time(statistics <- tapply(apply(input, 1, from_start), input[, 1], max))
cat(jsonlite::toJSON(
  list(seconds = time[["elapsed"]], statistics = as.vector(statistics)),
  auto_unbox = TRUE, digits = NA
), "\n")
