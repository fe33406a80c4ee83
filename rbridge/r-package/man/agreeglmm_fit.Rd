\name{agreeglmm_fit}
\alias{agreeglmm_fit}
\title{Methods for Fits}
\alias{summary.agreeglmm_fit}
\alias{as.data.frame.agreeglmm_fit}
\alias{coef.agreeglmm_fit}
\alias{confint.agreeglmm_fit}
\alias{logLik.agreeglmm_fit}
\alias{AIC.agreeglmm_fit}
\alias{BIC.agreeglmm_fit}
\alias{nobs.agreeglmm_fit}
\alias{fitted.agreeglmm_fit}
\alias{residuals.agreeglmm_fit}
\alias{predict.agreeglmm_fit}
\alias{simulate.agreeglmm_fit}
\description{
  A fit is a list with \code{coefficients}, \code{loglik}, \code{df}, \code{nobs}, \code{converged},
  \code{notes} and \code{call}, and for a generalized model \code{family}, \code{link} and
  \code{quadrature}. It works with \code{\link{update}}. After \code{\link{saveRDS}} it works in
  another session; a later release fits it again from its own data, with a warning.
}
\usage{
\method{summary}{agreeglmm_fit}(object, interval = "auto", confidence = 0.95, sides = 2,
        n_boot = 1000, seed = NULL, n_jobs = 1, progress = "auto", ...)
\method{as.data.frame}{agreeglmm_fit}(x, row.names = NULL, optional = FALSE, ...)
\method{coef}{agreeglmm_fit}(object, ...)
\method{confint}{agreeglmm_fit}(object, parm, level = 0.95, ...)
\method{logLik}{agreeglmm_fit}(object, REML = NULL, ...)
\method{AIC}{agreeglmm_fit}(object, ..., k = 2)
\method{BIC}{agreeglmm_fit}(object, ...)
\method{nobs}{agreeglmm_fit}(object, ...)
\method{fitted}{agreeglmm_fit}(object, ...)
\method{residuals}{agreeglmm_fit}(object, type = "response", ...)
\method{predict}{agreeglmm_fit}(object, newdata = NULL, ...)
\method{simulate}{agreeglmm_fit}(object, nsim = 1, seed = NULL, ...)
}
\arguments{
  \item{object, x}{\agFit}
  \item{interval, confidence, sides, n_boot, n_jobs, progress}{As in \code{\link{ag_agreement}}.}
  \item{seed}{\agSeed}
  \item{row.names, optional}{As in \code{\link{as.data.frame}}.}
  \item{parm, level}{Parameters by name or number, and the level of their intervals.}
  \item{REML}{\code{NULL} for the log-likelihood as fitted; \code{FALSE} for that of a maximum
    likelihood fit.}
  \item{k}{The penalty for each parameter.}
  \item{type}{\code{"response"} or \code{"standardized"}; for a linear mixed model also
    \code{"marginal"}, and for a generalized one \code{"quantile"}.}
  \item{newdata}{For a measurement-error model, a vector of readings by the test method.}
  \item{nsim}{The number of studies to simulate.}
  \item{...}{For \code{confint}, arguments of \code{summary}. For \code{AIC} and \code{BIC}, more fits.
    For quantile residuals, \code{n_sim} and \code{seed}.}
}
\value{
  \code{coef} gives all parameters, variances included. \code{summary} gives them with intervals, as an
  \link{agreeglmm_result}, and \code{as.data.frame} gives that table (for
  \code{\link{ag_bioequivalence}}, the regulatory one).

  \code{AIC} and \code{BIC} use maximum likelihood even after REML, so that they can compare covariates
  and families. \code{BIC} counts readings; the table of \code{\link{ag_test}} counts subjects.

  \code{fitted}, \code{residuals} and \code{simulate} cover the rows that were used, under their row
  names. \code{simulate} draws new subjects, and has a column for each study.

  \code{predict} gives true values on the reference's scale: for a segmented model a data frame of the
  subjects, and for a measurement-error model the recalibrated \code{newdata}.
}
\seealso{\code{\link{plot.agreeglmm_fit}}}
\examples{
cardiac <- ag_dataset("cardiac")
fit <- ag_fit(cardiac, "y", "subject", "method")
summary(fit)
confint(fit, "var_residual", level = 0.9)
by_rater <- update(fit, variances = "rater")
AIC(fit, by_rater)
}
