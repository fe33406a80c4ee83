# Reference values for tests/paired. Run in this folder: Rscript paired.R > paired.json
# The pairs are simulated here and recorded with the results.
set.seed(20)
case <- function(n, shift, slope, noise) {
  truth <- rnorm(n, 50, 10)
  x <- round(truth + rnorm(n, 0, noise), 2)
  y <- round(shift + slope * truth + rnorm(n, 0, noise), 2)
  lin <- epiR::epi.ccc(x, y, ci = "z-transform", conf.level = 0.95)
  d <- y - x
  reach <- qt(c(0.025, 0.975), n - 1, ncp = qnorm(0.975) * sqrt(n)) / sqrt(n) * sd(d)
  axis <- prcomp(cbind(x, y))$rotation[, 1]
  list(
    x = x, y = y,
    ccc = unlist(lin$rho.c, use.names = FALSE),
    accuracy = lin$C.b,
    precision = c(cor(x, y), cor.test(x, y)$conf.int),
    sd_difference = lin$sblalt$delta.sd,
    bias = c(mean(d), t.test(d)$conf.int),
    limit_lower = mean(d) - c(qnorm(0.975) * sd(d), rev(reach)),
    limit_upper = mean(d) + c(qnorm(0.975) * sd(d), reach),
    slope = unname(axis[2] / axis[1])
  )
}
cases <- list(
  small = case(6, 1, 1, 2),
  close = case(40, 0.1, 1, 0.3),
  scaled = case(25, -10, 1.3, 4),
  reversed = case(15, 100, -0.8, 3)
)
cat(jsonlite::toJSON(
  list(epiR = as.character(packageVersion("epiR")), cases = cases),
  digits = NA, auto_unbox = TRUE, pretty = TRUE
), "\n")
