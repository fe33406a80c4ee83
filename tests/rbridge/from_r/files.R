# Reading files from R.

library(agreeglmm)
path <- tempfile(fileext = ".html")
cardiac <- ag_dataset("cardiac")

test("parameters are not pooled, and where chooses one", {
  write.csv(rbind(cbind(cardiac, PARAMCD = "EF"), cbind(cardiac, PARAMCD = "SV")), path, row.names = FALSE)
  refused(ag_fit(ag_read(path), "y", "subject", "method"), "where=list(PARAMCD = 'EF')")
  same(nrow(ag_read(path, where = list(PARAMCD = "SV", subject = 1:2))), sum(cardiac$subject <= 2))
  fit <- ag_fit(ag_read(path, where = c(PARAMCD = "EF")), "y", "subject", "method")
  near(logLik(fit), logLik(ag_fit(cardiac, "y", "subject", "method")))
  refused(ag_report(fit, path), "the file that the data came from")
})

test("a header of two rows gives raters and their replicates", {
  writeLines(c("id,Lab,,Meter,", ",1,2,1,2", "1,5.1,5.3,5.2,5.6", "2,7.1,7.4,6.9,7.2", "3,4,4.2,4.4,4.1"), path)
  long <- ag_from_wide(ag_read(path), subject = "id")
  same(levels(long$method), c("Lab", "Meter"))
  near(long$replicate, rep(1:2, 6))
})
