# Rscript page.R PAGE [FOLDER] runs the ```r blocks of a Markdown page, as at R's prompt.
#
# It writes the page anew, by default over itself: a ```text block after the code gets what the code
# printed, and an image link what it drew. Prose is never rewritten. A comment that starts with
# "<!-- quoted" ties each of its numbers to an expression, on lines such as "61% = total_ccc".

local({
  page <- commandArgs(TRUE)[1]
  folder <- normalizePath(c(commandArgs(TRUE)[-1], dirname(page))[1])
  lines <- readLines(page, encoding = "UTF-8")
  setwd(tempdir())
  options(warn = 2, width = 90)

  take <- function(n) {
    taken <- lines[seq_len(n)]
    lines <<- lines[-seq_len(n)]
    taken
  }
  inside <- function(block) block[-c(1, length(block))]

  run <- function(block) {
    png("figure.png", width = 7, height = 4.8, units = "in", res = 110)
    printed <- capture.output(source(exprs = parse(text = inside(block)), print.eval = TRUE))
    dev.off()
    if (identical(lines[2], "```text")) {
      take(match("```", lines))
      block <- c(block, "", "```text", trimws(printed, "right"), "```")
    }
    if (grepl("^!\\[", lines[2])) {
      target <- file.path(folder, sub(".*\\((.*)\\)$", "\\1", lines[2]))
      dir.create(dirname(target), showWarnings = FALSE)
      stopifnot(file.copy("figure.png", target, overwrite = TRUE))
    }
    unlink("figure.png")
    block
  }

  verify <- function(comment) {
    for (claim in inside(comment)) {
      quoted <- sub(" = .*", "", claim)
      actual <- eval(str2lang(sub("^\\S+ = ", "", claim)), globalenv())
      number <- sub("%", "", quoted)
      holds <- if (quoted == "TRUE") actual else {
        scale <- if (number == quoted) 1 else 100
        abs(scale * actual - as.numeric(number)) <= 0.55 / 10^nchar(sub("^[^.]*[.]?", "", number))
      }
      if (!isTRUE(unname(holds))) stop("The page says ", claim, ", but that is ", actual, ".")
    }
    comment
  }

  built <- character()
  while (length(lines)) {
    built <- c(built, switch(lines[1],
      "```r" = {
        block <- take(match("```", lines))
        run(block)
      },
      "<!-- quoted" = verify(take(match("-->", lines))),
      take(1)
    ))
  }
  writeLines(built, file.path(folder, basename(page)), useBytes = TRUE)
})
