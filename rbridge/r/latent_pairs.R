# The measures of the generalized model in any design, from what two predictors have in common.

# A comparison for each level and time. Its `kinds` of pair split the predictor's variance into what
# is `common` to every reading, to one `rater`'s readings in a mean, and what is `linked`: common to
# the two readings on one occasion, where a mean spans occasions.
latent_pairs <- function(study, part, design, effects, plan, model, par) {
  one <- function(level, place) {
    time <- design$times[place]
    spanning <- level == "inter" && plan$spanning
    kinds <- apply(plan$pairs[[level]], 2, simplify = FALSE, function(pair) {
      moments <- function(level) pair_moments(study, part, effects, par, plan, level, pair[1], pair[2], time)
      single <- unname(moments(if (level == "inter") "total" else level))
      own <- pmax(single[, 1] - single[, 3], 0)
      linked <- 0
      if (spanning) linked <- sum(unlist(Map(function(e, g) g * ("occasion" %in% e$by), effects, to_covariances(effects, par))))
      m <- if (level == "inter") plan$m[pair] else c(1, 1)
      if (spanning) m[] <- 1 / mean(1 / m)
      data.frame(
        a = pair[[1]], b = pair[[2]], common = pmax(single[, 3] - linked, 0), rater = own, linked = linked,
        first = m[[1]], second = m[[2]], weight = single[, 4]
      )
    })
    list(
      level = level, tag = if (is.null(part$time)) "" else paste0(" ", place), spanning = spanning,
      pairs = plan$pairs[[level]], kinds = do.call(rbind, Map(cbind, kinds, pair = seq_along(kinds))), model = model,
      at = predictor_rows(study, model$beta, function(j) design$as_read_by(j, place))
    )
  }
  every <- expand.grid(level = names(plan$pairs), place = seq_along(design$times), stringsAsFactors = FALSE)
  unname(Map(one, every$level, every$place))
}

# Nelson and Edwards's kappa and association, of q equally likely grades.
model_kappa <- function(rho, q) {
  cuts <- qnorm(0:q / q)
  same <- function(z) dnorm(z) * colSums(diff(pnorm(outer(cuts, sqrt(rho) * z, "-") / sqrt(1 - rho)))^2)
  agreement <- integrate(same, -9, 9, rel.tol = 1e-9, subdivisions = 1000)$value
  c(model_kappa = (q * agreement - 1) / (q - 1), model_association = 2 / pi * asin(rho))
}

# MSD, CCC, precision, accuracy and bias of one comparison.
latent_moments <- function(compared, study, part) {
  at <- compared$at
  unit <- if (study$proportions) 1 else at$trials
  kinds <- compared$kinds
  terms <- vapply(split(kinds, seq_len(nrow(kinds))), function(kind) {
    at$fixed <- at$fixed[, c(kind$a, kind$b), drop = FALSE]
    sharing <- function(shared) {
      sds <- sqrt(c(shared, max(kind$common + kind$rater + kind$linked - shared, 0)))
      model <- modifyList(compared$model, list(sd_subject = sds[1], sd_interaction = sds[2]))
      (if (part$family == "ordinal") graded_moments else grid_moments)(list(k = 2), part, model, at)
    }
    found <- sharing(kind$common)
    m <- c(kind$first, kind$second)
    shared <- found$shared(1, 2)
    lasting <- lapply(found$raters, `[[`, "true")
    if (compared$spanning) {
      shared <- shared + (sharing(kind$common + kind$linked)$shared(1, 2) - shared) / m[1]
      own <- sharing(kind$common + kind$rater)
      lasting <- list(own$shared(1, 1), own$shared(2, 2))
    }
    v <- Map(function(one, lasting, m) unit^2 * (lasting + (one$true - lasting + one$noise / at$trials) / m), found$raters, lasting, m)
    bias <- unit * (found$raters[[2]]$mean - found$raters[[1]]$mean)
    kind$weight * drop(at$weight %*% cbind(bias^2 + v[[1]] + v[[2]], unit^2 * shared, sqrt(v[[1]] * v[[2]]), bias))
  }, numeric(4))
  mean <- unname(rowSums(terms)) / sum(kinds$weight)
  values <- moment_measures(mean[1], mean[2], mean[3])[1, ]
  if (!is.null(part$grades) && compared$level == "total") {
    error <- switch(part$link, probit = 1, logit = pi^2 / 3, cloglog = pi^2 / 6)
    rho <- kinds$common / (kinds$common + kinds$rater + error)
    values <- c(values, drop(sapply(rho, model_kappa, part$grades) %*% kinds$weight))
  }
  tags <- if (part$pooled) "" else apply(compared$pairs, 2, function(pair) pair_tag(study, pair[1], pair[2]))
  bias <- setNames(c(rowsum(terms[4, ], kinds$pair)), paste0("bias", tags))
  keyed(compared$level, c(values, bias), compared$tag)
}

# Its TDI, CP and limits of agreement.
latent_tails <- function(compared, study, part) {
  draws <- part$draws
  at <- compared$at
  row <- sample.int(length(at$weight), draws, TRUE, at$weight)
  kind <- lapply(compared$kinds, `[`, sample.int(nrow(compared$kinds), draws, TRUE, compared$kinds$weight))
  effect <- function(variance) rnorm(draws, 0, sqrt(variance))
  common <- effect(kind$common)
  random <- list(common + effect(kind$rater), common + effect(kind$rater))
  gap <- function(linked, sizes) {
    mean <- function(side, rater) {
      draw_means(study, part, compared$model, at$fixed[cbind(row, rater)], random[[side]] + linked, sizes[[side]], at$trials[row])
    }
    mean(2, kind$b) - mean(1, kind$a)
  }
  m <- draw_sizes(kind$first)
  gaps <- if (!compared$spanning) gap(0, list(m, draw_sizes(kind$second))) else {
    Reduce(function(total, i) total + (i <= m) * gap(effect(kind$linked), list(1, 1)), seq_len(max(m)), 0) / m
  }
  # Here agreeglmm's rule has 2^15 points. Over occasions they lie in so many
  # dimensions that they are little better than random: three standard errors.
  rule <- if (compared$spanning) 3 / sqrt(2^15) else 1 / sqrt(2^15)
  tail_rows(study, part, compared$level, gaps, kind$pair, compared$pairs, compared$tag, rule)
}
