# The generalized model in any design: glmmTMB or clmm for Laplace, and else importance sampling.
# The parameter vector holds coefficients, each effect's Cholesky factor, and then the family's own
# parameters as in generalized.R. The predictor is its fixed part plus Z u, for standard normal u.

# The effects that subjects share take the last places in u, so that a Cholesky factor stays sparse.
latent_model <- function(study, part, effects, x) {
  crossed <- vapply(effects, `[[`, NA, "crossed")
  ordered <- c(effects[!crossed], effects[crossed])
  place <- NULL
  for (effect in ordered) for (j in seq_len(ncol(effect$z))) place <- rbind(place, max(place, 0) + effect$group)
  pattern <- Matrix::sparseMatrix(c(place), c(col(place)), x = 1)
  symbolic <- Matrix::Cholesky(Matrix::tcrossprod(pattern), perm = FALSE, LDL = FALSE, super = FALSE, Imult = 1)
  filled <- function(values) {
    pattern@x <- c(values)
    pattern
  }
  p <- ncol(x)
  size <- max(effects[[length(effects)]]$places)
  reading <- col(place)[match(seq_len(nrow(pattern)), place)]
  at <- function(par) {
    model <- unpack(par[-(p + seq_len(size))], list(x = x), family_names(part))
    values <- do.call(rbind, lapply(ordered, function(e) {
      tcrossprod(replace(0 * e$free, e$free, par[p + e$places]), e$z)
    }))
    zt <- filled(values)
    list(
      model = model, fixed = drop(x %*% model$beta) + study$offset, zt = zt,
      density = function(eta) reading_density(study, part, model, TRUE, eta),
      random = function(u) colSums(values * u[c(place)]), pull = function(a) as.vector(zt %*% a),
      # Of I + Z' diag(h) Z.
      factor = function(h) {
        inner <- Matrix::forceSymmetric(Matrix::tcrossprod(filled(values * rep(h, each = nrow(values))), zt))
        Matrix::update(symbolic, inner, mult = 1)
      }
    )
  }
  local <- sum(vapply(effects[!crossed], function(effect) ncol(effect$z) * max(effect$group), 0))
  list(at = at, reading = reading, local = seq_along(reading) <= local)
}

log_diagonal <- function(factor) log(factor@x[head(factor@p, -1) + 1])

solved <- function(factor, b, system = "A") as.matrix(Matrix::solve(factor, b, system = system))

# Newton's method for the likeliest u, with numerical derivatives of the densities.
joint_mode <- function(part, now, u) {
  step <- 1e-3 * if (part$link %in% c("identity", "sqrt", "inverse")) mean(abs(now$fixed)) / 10 else 1
  joint <- function(u) sum(now$density(now$fixed + now$random(u))) - sum(u^2) / 2
  for (iteration in 1:100) {
    eta <- now$fixed + now$random(u)
    near <- now$density(outer(eta, step * c(-1, 0, 1), "+"))
    if (!all(is.finite(near))) break
    score <- (near[, 3] - near[, 1]) / (2 * step)
    h <- (2 * near[, 2] - near[, 1] - near[, 3]) / step^2
    # Away from the mode, a density that is not log-concave can leave no Cholesky factor.
    exact <- tryCatch(now$factor(h), condition = function(e) NULL)
    move <- drop(solved(if (is.null(exact)) now$factor(pmax(h, 0)) else exact, now$pull(score) - u))
    here <- sum(near[, 2]) - sum(u^2) / 2
    if (max(abs(move)) < 1e-8 && !is.null(exact)) {
      return(list(loglik = here - sum(log_diagonal(exact)), u = u, eta = eta, score = score, h = h))
    }
    for (halving in seq_len(30 * (max(abs(move)) > 1e-3))) if (joint(u + move) < here - 1e-8) move <- move / 2
    u <- u + move
  }
  list(loglik = NA)
}

# Each search for the mode starts from the mode at `start`.
laplace_likelihood <- function(part, latent, start) {
  zero <- numeric(length(latent$reading))
  u <- joint_mode(part, latent$at(start), zero)$u
  finite_or_low(function(par) joint_mode(part, latent$at(par), if (is.null(u)) zero else u)$loglik)
}

# Each reading stands in as exp(a eta - h eta^2 / 2), which gives its predictor the posterior mean
# and variance that the reading itself would. This only places the sampler's points.
stand_ins <- function(part, latent, par) {
  now <- latent$at(par)
  mode <- joint_mode(part, now, numeric(length(latent$reading)))
  if (is.na(mode$loglik)) stop("R finds no likeliest random effects at agreeglmm's estimates.")
  h <- pmax(mode$h, 0)
  a <- mode$score + h * mode$eta
  grid <- seq(-6, 6, by = 0.15)
  for (sweep in 1:12) {
    factor <- now$factor(h)
    mean <- now$fixed + now$random(drop(solved(factor, now$pull(a - h * now$fixed))))
    sd <- sqrt(pmax(Matrix::colSums(Matrix::solve(factor, now$zt, system = "L")^2), 1e-10 / (1 + h)))
    d <- outer(sd, grid)
    logs <- now$density(mean + d) + d * (h * d / 2 + h * mean - a) - (d / sd)^2 / 2
    share <- exp(logs - log_sum_exp(logs))
    first <- drop(share %*% grid)
    sharper <- pmax((1 / pmax(drop(share %*% grid^2) - first^2, 0.02) - 1) / sd^2, -h)
    a <- a + 0.6 * (first * sd * (1 / sd^2 + sharper) + sharper * mean)
    h <- h + 0.6 * sharper
  }
  list(a = a, h = h)
}

# With the effects c that subjects share, L = E_c prod_i E(p(y_i | c, u_i) | c). Each draw of c has
# its own draws of every subject's u_i. The points are Student's, whose tails are long enough.
latent_sampler <- function(study, part, effects, latent, centre) {
  sites <- stand_ins(part, latent, centre)
  local <- latent$local
  parts <- independent_parts(study, effects)
  owner <- study$subject[latent$reading[local]]
  outer_draws <- if (all(local)) 1 else 8
  each <- 128 / outer_draws * (1 + !all(local))
  df <- ifelse(local, 4 + max(tabulate(owner)), 4 + max(tabulate(parts[latent$reading[!local]])))
  repeated <- function(times, rows, size) do.call(cbind, replicate(times, stratified(rows, size), FALSE))
  draws <- outer_draws * REPEATS
  uniform <- repeated(draws, sum(local), each)
  if (!all(local)) {
    uniform <- rbind(uniform, repeated(REPEATS, sum(!local), outer_draws)[, rep(seq_len(draws), each = each), drop = FALSE])
  }
  points <- qt(uniform, df)
  log_proposal <- dt(points, df, log = TRUE)
  # The log mean of the weights in each run of so many columns.
  averaged <- function(logs, size) t(matrix(log_sum_exp(matrix(t(logs), ncol = size, byrow = TRUE)), ncol = nrow(logs))) - log(size)
  function(par) {
    now <- latent$at(par)
    factor <- now$factor(sites$h)
    u <- drop(solved(factor, now$pull(sites$a - sites$h * now$fixed))) + solved(factor, points, "Lt")
    weights <- -(u^2 + log(2 * pi)) / 2 - log_diagonal(factor) - log_proposal
    eta <- now$fixed + as.matrix(Matrix::crossprod(now$zt, u))
    given <- rowsum(now$density(eta), study$subject) + rowsum(weights[local, , drop = FALSE], owner)
    logs <- rowsum(averaged(given, each), parts[!duplicated(study$subject)])
    if (all(local)) return(logs)
    averaged(logs + rowsum(weights[!local, seq_len(draws) * each, drop = FALSE], parts[latent$reading[!local]]), outer_draws)
  }
}

# The package's own fit, with Newton steps on Laplace's formula in plain R if it stopped short.
laplace_rows <- function(study, part, effects, x, latent, ours, report, least) {
  fixed <- seq_len(ncol(x))
  sds <- lapply(to_covariances(effects, ours[-fixed]), function(g) sqrt(diag(g)))
  if (!part$engine %in% c("clmm", "glmmTMB")) {
    loglik <- laplace_likelihood(part, latent, ours)
    found <- settle(loglik, ours, ours)
    return(c(found, list(rows = rbind(loglik_rows(found, 1e-4, 1e-4), parameter_rows(found, report, least)))))
  }
  fit <- if (part$engine == "clmm") run_clmm(study, part, x, effects) else {
    run_glmmtmb(study, part, x, effects, list(beta = ours[fixed], sds = sds, odds = tail(ours, 1)))
  }
  start <- c(fit$beta, to_factors(effects, fit$covariances), fit$own)
  loglik <- laplace_likelihood(part, latent, start)
  found <- settle(loglik, start, ours, part$engine)
  itself <- rows(c(package = fit$loglik + found$loglik - loglik(start)), 1e-4)
  c(found, list(rows = rbind(loglik_rows(found, 1e-4, 1e-4), itself, parameter_rows(found, report, least))))
}

check_generalized_effects <- function(study, part) {
  design <- structured_design(study, part)
  effects <- make_effects(study, part)
  search <- effects_search(part, effects)
  latent <- latent_model(study, part, effects, design$x)
  given <- our_family(part)
  fixed <- seq_len(ncol(design$x))
  random <- length(fixed) + seq_along(search$ours)
  names <- family_names(part)
  ours <- c(backsolve(design$to_user, given[paste0("beta", fixed)]), search$ours, sqrt(unname(given[names])))
  report <- function(par) {
    beta <- named("beta", drop(design$to_user %*% par[fixed]))
    model <- latent$at(par)$model
    c(beta, search$report(par[random]), dispersion = model$dispersion, family_report(model, beta[[1]]))
  }
  spread <- sum(search$ours^2)
  least <- c(
    (1e-5 * sqrt(spread) + 1e-6 * abs(ours[1])) * rowSums(abs(design$to_user)), 1e-6 * search$units(spread),
    1e-7, 1e-7, 1e-5 * (1 + abs(latent$at(ours)$model$cuts))
  )
  found <- if (part$nodes == 1) laplace_rows(study, part, effects, design$x, latent, ours, report, least) else {
    sampler <- latent_sampler(study, part, effects, latent, ours)
    c(sampled_rows(study, sampler, laplace_likelihood(part, latent, ours), ours, report, least), list(par = ours))
  }
  if (!part$measures) return(found)
  plan <- structured_levels(study, part)
  pairs <- function(par) latent_pairs(study, part, design, effects, plan, latent$at(par)$model, par[random])
  compared <- pairs(found$par)
  moments <- function(compared) unlist(lapply(compared, latent_moments, study, part))
  at_r <- moments(compared)
  at_ours <- if (identical(found$par, ours)) at_r else moments(pairs(ours))
  tails <- do.call(rbind, lapply(compared, latent_tails, study, part))
  error <- if (part$link == "inverse") 1e-3 else 1e-5
  list(rows = rbind(found$rows, measure_rows(at_r, at_ours, error), tails), notes = found$notes)
}
