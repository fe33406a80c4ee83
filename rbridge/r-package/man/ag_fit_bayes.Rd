\name{ag_fit_bayes}
\alias{ag_fit_bayes}
\title{Agreement With Priors for the Error SDs}
\alias{ag_probability}
\description{
  \code{ag_fit_bayes} fits the linear mixed model with priors from earlier studies. Estimates are
  posterior means, and intervals are credible. \code{ag_probability} gives the posterior probability
  that each allowance is met, and that all are.
}
\usage{
ag_fit_bayes(data, response, subject, rater, prior, reference = NULL,
             equal_variances = FALSE, covariates = NULL, subject_prior = NULL,
             interaction_prior = NULL, draws = 2500, chains = 4, seed = NULL,
             progress = "auto")

ag_probability(fit, allowances, coverage = 0.9, margin = NULL, at = NULL,
               by = "overall", replicates = NULL, tdi = "exact")
}
\arguments{
  \item{data}{\agData}
  \item{response, subject, rater}{\agRoles}
  \item{reference}{\agReference}
  \item{prior}{An \code{\link{ag_prior}} for every rater's error SD, or a list of them named by
    rater. Without replicates, the error includes the subject-by-rater interaction.}
  \item{equal_variances}{Whether the raters share one error and one interaction variance.}
  \item{covariates}{\agCovariates}
  \item{subject_prior, interaction_prior}{For the SDs of subjects and of interactions. By default a
    half-Cauchy whose scale is the SD of a rater's readings.}
  \item{draws, chains}{The draws to keep from each chain after tuning, and the number of chains.}
  \item{seed}{\agSeed}
  \item{progress}{\agProgress}
  \item{fit}{A fit from \code{ag_fit_bayes}.}
  \item{allowances, coverage, margin, at, by, replicates, tdi}{As in \code{\link{ag_agreement}}.}
}
\value{
  \agFitValue It also has \code{seed}, \code{priors}, and \code{ml}, the same model fitted by maximum
  likelihood. \code{logLik} is that of \code{ml}.

  \code{ag_probability} returns a table of probabilities. \agTable
}
\seealso{\code{\link{ag_diagnostics}}, \code{\link{ag_draws}}}
\examples{
set.seed(1)
pairs <- ag_simulate(means = c(89.5, 89.1), replicates = 1, var_subject = 74, var_residual = 0.7)
prior <- ag_prior(sds = ag_dataset("oximeter_error_sds")$sd)
fit <- ag_fit_bayes(pairs, "y", "subject", "method", prior = prior)
ag_probability(fit, allowances = c(ccc = 0.98, tdi = 2.5))
}
