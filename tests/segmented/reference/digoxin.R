# From the repository's root:
#   Rscript tests/segmented/reference/digoxin.R > tests/segmented/reference/digoxin.json
# The segmented model by brute force: Gauss-Legendre integration over each true value.
data <- read.csv("agreeglmm/data/bundled/digoxin_simulated.csv")
first <- data$y[data$method == "assay1"]
second <- data$y[data$method == "assay2"]

k <- 1:39
jacobi <- diag(0, 40)
jacobi[cbind(k + 1, k)] <- jacobi[cbind(k, k + 1)] <- k / sqrt(4 * k^2 - 1)
rule <- eigen(jacobi, symmetric = TRUE)
nodes <- (rule$values + 1) / 2
weights <- rule$vectors[1, ]^2

# p: mean, intercept, slope, change of slope, changepoint, and the logs of the two variances.
minus_loglik <- function(p) {
  part <- function(from, to) {
    true <- from + outer(to - from, nodes)
    line <- p[2] + p[3] * true + p[4] * pmax(true - p[5], 0)
    squares <- (true - p[1])^2 / exp(p[6]) + ((first - true)^2 + (second - line)^2) / exp(p[7])
    (to - from) * exp(-(squares + p[6] + 2 * p[7] + 3 * log(2 * pi)) / 2) %*% weights
  }
  split <- pmin(pmax(p[5], first - 0.6), first + 0.6)
  -sum(log(part(first - 0.6, split) + part(split, first + 0.6)))
}

fit <- optim(
  c(0.180, -0.292, 0.461, 0.480, -0.707, 0.172, -4.871), minus_loglik, method = "BFGS",
  hessian = TRUE, control = list(reltol = 1e-14, parscale = rep(0.03, 7), ndeps = rep(1e-3, 7))
)
estimate <- c(fit$par[1:5], exp(fit$par[6:7]))
se <- sqrt(diag(solve(fit$hessian))) * c(rep(1, 5), estimate[6:7])
cat(jsonlite::toJSON(
  list(loglik = -fit$value, estimate = estimate, se = se), auto_unbox = TRUE, digits = 9
), "\n", sep = "")
