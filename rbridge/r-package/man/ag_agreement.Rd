\name{ag_agreement}
\alias{ag_agreement}
\title{Agreement, Similarity and Limits of Agreement}
\alias{ag_similarity}
\alias{ag_limits}
\alias{ag_observed}
\alias{agreeglmm_result}
\alias{coef.agreeglmm_result}
\alias{confint.agreeglmm_result}
\alias{print.agreeglmm}
\alias{summary.agreeglmm}
\alias{as.data.frame.agreeglmm}
\description{
  \code{ag_agreement} gives the mean squared deviation (MSD), concordance correlation (CCC),
  precision, accuracy, total deviation index (TDI) and coverage probability (CP).
  \code{ag_observed} gives the same rows from pairs of readings alone, with no model.
  \code{ag_similarity} gives each rater's bias, slope and precision ratio against the reference.
  \code{ag_limits} gives limits of agreement and each rater's repeatability.
}
\usage{
ag_agreement(fit, coverage = 0.9, margin = NULL, at = NULL, by = "overall",
             replicates = NULL, bias_correction = FALSE, tdi = "exact",
             allowances = NULL, measures = NULL, interval = "auto",
             confidence = 0.95, sides = 2, n_boot = 1000, seed = NULL,
             n_jobs = 1, progress = "auto", guard = TRUE)

ag_observed(fit, coverage = 0.9, margin = NULL, at = NULL, by = "overall",
            replicates = NULL, bias_correction = FALSE, tdi = "exact",
            allowances = NULL, measures = NULL, interval = "auto",
            confidence = 0.95, sides = 2, n_boot = 1000, seed = NULL,
            n_jobs = 1, progress = "auto", guard = TRUE)

ag_similarity(fit, at = NULL, interval = "auto", confidence = 0.95, sides = 2,
              n_boot = 1000, seed = NULL, n_jobs = 1, progress = "auto")

ag_limits(fit, coverage = 0.95, at = NULL, replicates = NULL, interval = "auto",
          confidence = 0.95, sides = 2, n_boot = 1000, seed = NULL, n_jobs = 1,
          progress = "auto")
}
\arguments{
  \item{fit}{\agFit}
  \item{coverage}{The share of differences that TDI bounds, or that lie between the limits.}
  \item{margin}{CP is the share of differences no larger than this. Without it there is no CP.}
  \item{at}{\agAt}
  \item{by}{\code{"overall"} averages over pairs of raters; \code{"pair"} reports each.}
  \item{replicates}{The readings in each mean at the inter level. By default as in the study.}
  \item{bias_correction}{Whether to subtract the sampling variance of each rater difference from its
    square.}
  \item{tdi}{\code{"exact"}, or \code{"approximate"} for Lin's formulas from MSD. It governs CP too.}
  \item{allowances}{Such as \code{c(ccc = 0.9, tdi = 1)}. Each is judged on a one-sided bound.}
  \item{measures}{Compute only these, such as \code{c("ccc", "tdi")}. Those of \code{\link{ag_fit_ratings}}
    are \code{"kappa"}, \code{"fleiss_kappa"}, \code{"gwet_ac"}, \code{"krippendorff_alpha"} and \code{"cp"}.
    Grades from random raters also have \code{"model_kappa"} and \code{"model_association"}.}
  \item{interval}{\code{"auto"} (the best calibrated method for the model), \code{"delta"},
    \code{"bootstrap"}, \code{"bootstrap_bc"}, \code{"bootstrap_basic"}, \code{"bootstrap_normal"},
    \code{"none"}, or one of the model's own: \code{"pivot"}, \code{"pivot_unbiased"},
    \code{"sandwich"}, \code{"profile"}, \code{"posterior"}. \code{ag_observed} takes
    \code{"auto"}, \code{"nonparametric"}, \code{"bootstrap"} or \code{"none"}.}
  \item{confidence}{The level of the intervals.}
  \item{sides}{With 1, the bound that matters is given (lower for CCC, upper for TDI), and the other
    is the end of the range.}
  \item{n_boot}{The number of resamples.}
  \item{seed}{With \code{NULL}, a bootstrap draws its seed from R's generator, so
    \code{\link{set.seed}} makes it repeatable. Pivots then use the seed 0, and so never vary.}
  \item{n_jobs}{\agJobs}
  \item{progress}{\agProgress}
  \item{guard}{Where one of \code{\link{ag_checks}} puts a measure in doubt, its allowance must also be
    met by the bound of \code{ag_observed}. \code{FALSE} judges on the model's bounds alone.}
}
\details{
  For a mixed model, the level \code{intra} compares two replicates by one rater, \code{inter} two
  raters' means of replicates, and \code{total} single readings by two raters. With occasions,
  \code{retest} compares one rater's readings on two of them. A segmented model has
  \code{left}, \code{right} and \code{overall}, and a measurement-error model \code{raw} and
  \code{recalibrated}.
}
\value{
  A list of class \code{"agreeglmm_result"}, with
  \item{table}{a data frame of \code{level}, \code{measure}, \code{estimate}, \code{se}, \code{lower}
    and \code{upper}, with \code{raters}, \code{magnitude}, \code{time} and \code{accepted} where
    they apply}
  \item{notes, verdicts}{caveats, and the verdicts on any allowances, in words}
  \item{interval, confidence, sides, seed}{the interval method that was used, with its settings}
  \item{n_failed}{resamples that could not be fitted}

  \agTable \code{coef} and \code{confint} give estimates and bounds under names such as
  \code{"total_ccc"}. See also \code{\link{plot.agreeglmm_result}} and \code{\link{ag_draws}}.
}
\examples{
fit <- ag_fit(ag_dataset("cardiac"), "y", "subject", "method")
result <- ag_agreement(fit, margin = 1, allowances = c(ccc = 0.8))
head(as.data.frame(result))
confint(result, "total_ccc")
ag_observed(fit, margin = 1)
ag_similarity(fit)
ag_limits(fit)
}
