\name{ag_bioequivalence}
\alias{ag_bioequivalence}
\title{Average Bioequivalence, With Agreement Beside It}
\description{
  The regulatory test for a crossover study of any design, with or without dropouts. Agreement
  measures add to the regulatory test and do not replace it.
}
\usage{
ag_bioequivalence(data, response, subject, rater, period, sequence,
                  reference = NULL, method = "A", scaling = NULL,
                  confidence = 0.9, acceptance = c(0.8, 1.25))
}
\arguments{
  \item{data}{A data frame with a row for each subject and period.}
  \item{response}{The name of the column of untransformed AUC or Cmax.}
  \item{subject, rater, period, sequence}{The names of the columns of subject ids, formulations,
    periods and sequences.}
  \item{reference}{The reference formulation. By default the one with a name such as \code{"R"} or
    \code{"Reference"}; failing that the first, with a warning.}
  \item{method}{The EMA's \code{"A"} has all effects fixed; \code{"B"} has a random subject effect.}
  \item{scaling}{\code{"ema"} expands the limits for a highly variable reference.}
  \item{confidence}{Of the two-sided interval for the ratio.}
  \item{acceptance}{The limits without scaling.}
}
\value{
  \agFitValue

  The regulatory test is in \code{bioequivalent}, \code{verdict} and \code{as.data.frame(fit)}, which
  holds the ratio, the within-subject CVs and the limits as fractions. \code{coef}, \code{confint},
  \code{logLik} and the agreement measures belong to a mixed model of the natural logarithms with a
  subject-by-formulation interaction, and not to the test.
}
\examples{
study <- ag_simulate(subjects = 36, means = c(R = 5, T = 5.05), var_interaction = 0.01, seed = 1)
study$cmax <- exp(study$y)
study$sequence <- ifelse(study$subject <= 18, "TRTR", "RTRT")
study$period <- 2 * study$replicate - (substr(study$sequence, 1, 1) == study$method)
fit <- ag_bioequivalence(study, "cmax", "subject", "method", "period", "sequence")
fit
}
