\name{ag_fit_ratings}
\alias{ag_fit_ratings}
\title{Kappas and Other Agreement of Categorical Ratings}
\description{
  For this fit \code{\link{ag_agreement}} gives Cohen's or Conger's kappa, Fleiss' kappa, Gwet's AC1
  or AC2, Krippendorff's alpha and the share in agreement. It takes any number of raters, gaps and
  replicates. \code{plot} draws the table of counts.
}
\usage{
ag_fit_ratings(data, response, subject, rater, reference = NULL,
               categories = NULL, weights = "identity", ..., cluster = NULL)
}
\arguments{
  \item{data}{A data frame with a row for each rating. Rows with \code{NA} are dropped and noted.}
  \item{response, subject, rater}{\agRoles}
  \item{reference}{The rater that is listed and plotted first.}
  \item{categories}{All that raters could choose, from lowest to highest if they have an order. By
    default the levels of a factor, used or not, or else the values that occur.}
  \item{weights}{Credit for ratings that differ: none (\code{"identity"}), \code{"linear"} or
    \code{"quadratic"} in the steps between them, or a symmetric matrix with 1 on its diagonal. These
    need an order, from \code{categories}, an ordered factor or numbers, unless the matrix has the
    categories as its row and column names.}
  \item{...}{Must be empty. The argument below is written in full.}
  \item{cluster}{\agCluster}
}
\value{\agFitValue}
\examples{
grades <- ag_simulate(family = "ordinal", var_subject = 9, replicates = 1, seed = 1)
ag_agreement(ag_fit_ratings(grades, "y", "subject", "method", weights = "linear"))
}
