# Write the files of this folder, which only R can. Needs haven and lavaan.
# From the repository's root: Rscript tests/io/files/make.R
setwd("tests/io/files")

pupils <- data.frame(
  id = 1:6,
  score = c(1.5, NA, -2.25, 1e-8, 3, 4),
  school = c("\u00c9cole", "B", NA, "B", "two words", "B"),
  level = factor(c("low", "high", "low", NA, "mid", "high"), c("low", "mid", "high"), ordered = TRUE),
  passed = c(TRUE, FALSE, NA, TRUE, TRUE, FALSE)
)
saveRDS(pupils, "pupils.rds")
saveRDS(pupils, "pupils_xz.rds", compress = "xz", version = 2)
saveRDS(pupils, "pupils_ascii.rds", ascii = TRUE, compress = FALSE)
helper <- function(x) x + 1
save(pupils, helper, file = "pupils.RData", compress = "bzip2")
other <- pupils[1:2, 1:2]
save(pupils, other, file = "two.RData")
write.table(pupils, "pupils.txt", fileEncoding = "UTF-8")
write.csv2(pupils, "pupils.csv", fileEncoding = "UTF-8")

answer <- haven::labelled_spss(
  c(1, 2, 9, -1, 2, NA), c(no = 1, yes = 2, refused = 9), na_values = 9, na_range = c(-5, -1), label = "Answer"
)
saveRDS(tibble::tibble(answer), "labelled.rds")
haven::write_sas(pupils[c("id", "score")], "scores.sas7bdat")
system2("gzip", c("-9nf", "scores.sas7bdat"))

tests <- lavaan::HolzingerSwineford1939
saveRDS(cov(tests[c("x1", "x2", "x3")]), "cov.rds")
writeLines(capture.output(print(cov(tests[c("x1", "x2", "x3")]))), "cov.txt")
fit <- lavaan::cfa("f =~ x1 + x2 + x3\ng =~ x4 + a*x5 + a*x6\nb := 2*a", tests, group = "school", group.equal = "loadings")
saveRDS(lavaan::parTable(fit), "table.rds")
write.csv(lavaan::parTable(fit), "table.csv")

answers <- data.frame(q1 = c(1.5, 2, 3), q2 = c(2, 4, 5.5))
closure <- (function(k) function(x) x * k)(2)
bytes <- structure(as.raw(1:3), note = "raw")
generic <- mean
save(closure, bytes, generic, answers, file = "workspace.RData")
