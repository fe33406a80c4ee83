# Simulates the random designs: Rscript designs.R > designs.csv
set.seed(2012)

design <- function(id) {
  own <- id > 120 # the last designs give each rater its own variances
  n <- if (own) sample(12:25, 1) else sample(c(4, 6, 10, 20), 1)
  k <- sample(2:4, 1)
  most <- sample(1:3, 1, prob = c(1, 3, 1))
  d <- expand.grid(replicate = seq_len(most), method = LETTERS[seq_len(k)], subject = seq_len(n))
  j <- as.integer(d$method)
  cell <- (d$subject - 1) * k + j
  d$age <- round(rnorm(n, 50, 10))[d$subject]
  d$heat <- round(rnorm(n * k), 1)[cell]
  d$time <- round(runif(nrow(d)), 1)
  spread <- function(choices) sample(choices, 1) * if (own) runif(k, 0.5, 2) else rep(1, k)
  d$y <- round(
    rnorm(k, 10, 0.5)[j] + 0.02 * d$age + 0.3 * d$heat + 0.5 * d$time +
      rnorm(n, sd = sample(c(if (!own) 0, 0.5, 1, 5), 1))[d$subject] +
      rnorm(n * k)[cell] * spread(c(0, 0.2, 1))[j] + rnorm(nrow(d)) * spread(c(0.1, 0.5, 1))[j],
    2
  )
  # The first three subjects stay whole, so that every design can be fitted.
  d <- d[d$subject <= 3 | runif(nrow(d)) > sample(c(0, 0.1, 0.4), 1), ]
  cbind(design = id, d[c("subject", "method", "age", "heat", "time", "y")])
}

write.csv(do.call(rbind, lapply(1:160, design)), stdout(), row.names = FALSE, quote = FALSE)
