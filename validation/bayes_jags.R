# The model of fit_bayes in JAGS, with subject effects and means sampled as in the source.
# Usage: Rscript bayes_jags.R DATA.csv SETTINGS_JSON
# DATA has integer columns subject and method, from 1, and y. The draws go to the file `save`.
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
s <- jsonlite::fromJSON(arguments[2])
if (s$glm) load.module("glm", quiet = TRUE)

n <- max(data$subject)
k <- max(data$method)
groups <- length(s$sd_residual)
replicated <- length(s$sd_interaction) > 0
hierarchical <- !is.null(s$shape)
model <- paste(
  "model {",
  "for (r in 1:N) { y[r] ~ dnorm(mu[method[r]] + b[subject[r]]",
  if (replicated) "+ g[subject[r], method[r]]",
  ", pow(sd_residual[group[method[r]]], -2)) }",
  "for (i in 1:n) { b[i] ~ dnorm(0, pow(sd_subject, -2)) }",
  "for (j in 1:k) { mu[j] ~ dnorm(0, 1e-6 / vague^2) }",
  "sd_subject ~ dt(0, pow(vague, -2), 1) T(0, )",
  if (replicated) "for (i in 1:n) { for (j in 1:k) {
     g[i, j] ~ dnorm(0, pow(sd_interaction[group[j]], -2)) } }
   for (j in 1:groups) { sd_interaction[j] ~ dt(0, pow(vague, -2), 1) T(0, ) }",
  "for (j in 1:groups) {",
  if (hierarchical) "p[j] ~ dgamma(shape, scale); sd_residual[j] ~ dnorm(0, p[j]) T(0, )"
  else "sd_residual[j] ~ dnorm(0, pow(scale, -2)) T(0, )",
  "} }"
)
inputs <- list(
  y = data$y, subject = data$subject, method = data$method, N = nrow(data), n = n, k = k,
  groups = groups, group = rep_len(seq_len(groups), k), scale = s$scale,
  vague = sqrt(mean((data$y - ave(data$y, data$method))^2))
)
inputs$shape <- s$shape
watched <- c("mu", "sd_subject", if (replicated) "sd_interaction", "sd_residual")
effects <- as.vector(tapply(data$y - s$mu[data$method], data$subject, mean))
starts <- lapply(seq_len(s$chains), function(chain) {
  c(s[watched], list(b = effects, .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
})

seconds <- system.time({
  sampler <- jags.model(textConnection(model), inputs, starts, s$chains, quiet = TRUE)
  update(sampler, 1000, progress.bar = "none")
  draws <- coda.samples(sampler, watched, s$iterations, progress.bar = "none")
})
# SDs on the log scale, and raters' means as differences from the first.
draws <- as.mcmc.list(lapply(draws, function(chain) {
  chain <- as.matrix(chain)
  means <- startsWith(colnames(chain), "mu")
  chain[, !means] <- log(chain[, !means])
  chain[, which(means)[-1]] <- chain[, which(means)[-1]] - chain[, "mu[1]"]
  mcmc(chain)
}))
writeBin(unlist(lapply(draws, as.vector)), s$save)
cat(jsonlite::toJSON(list(
  version = as.character(jags.version()),
  names = varnames(draws),
  seconds = seconds[["user.self"]] + seconds[["sys.self"]]
), digits = 8, auto_unbox = TRUE), "\n")
