# Writes the R fixtures. Run in this folder: Rscript make.R
d <- data.frame(
  x = c(1.5, -2.25, NA, 4),
  n = c(1L, NA, 7L, 2L),
  school = factor(c("Grant White", "Pasteur", NA, "Pasteur")),
  level = factor(c("low", "high", "mid", "low"), c("low", "mid", "high"), ordered = TRUE),
  passed = c(TRUE, FALSE, NA, TRUE)
)
write.csv(d, "write_csv.csv")
write.csv2(d, "write_csv2.csv")
write.table(d, "write_table.txt")
write.table(d, "write_table_tab.txt", sep = "\t", dec = ",")
saveRDS(d, "frame.rds")
rownames(d) <- c("ann", "bo", "cy", "di")
d$note <- c("é", NA, "b", "c")
d$day <- as.Date("2020-01-01") + 0:3
d$coded <- structure(c(1, 2, 1, NA), labels = c(no = 1, yes = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
saveRDS(d, "named.rds")
saveRDS(1:3, "vector.rds")
texts <- data.frame(x = c(0.1, NA, -Inf, 1e-300), n = c(1L, NA, -7L, 2L), note = c("é b?", NA, "", "\\?\n\"q\""))
saveRDS(texts, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(texts, "ascii_hexadecimal.rds", ascii = NA, version = 2, compress = FALSE)

spss <- function(x, ...) structure(x, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", typeof(x)))
odd <- data.frame(x = c(1, 2, 3), x = 4:6, check.names = FALSE)
odd$z <- scale(odd$x)
odd$m <- cbind(a = c(1L, NA, 3L), b = 4:6)
odd$p <- matrix(1:6 / 2, 3)
odd$inner <- data.frame(u = c(7, 8, 9))
odd$code <- spss(c(1, 9, 2), na_values = 9)
odd$range <- spss(c(97L, NA, 3L), na_range = c(90, Inf))
odd$word <- spss(c("a", "none", NA), na_values = "none")
odd$big <- structure(c(5e-324, 1e-323, -0), class = "integer64")
odd$level <- addNA(factor(c("a", NA, "b")))
odd$items <- list(1, 2:3, "a")
names(odd)[2] <- "x"
saveRDS(odd, "odd_columns.rds")
scores <- data.frame(x = c(1.5, 2.5))
double <- function(x) 2 * x
save(scores, double, file = "one.RData", compress = "xz")
save(scores, d, file = "two.RData", version = 2)

local({
  cases <- data.frame(x = c(1, 2, 4, 5), y = c(1.5, 2, 5, 4))
  fit <- lavaan::sem("y ~ x", cases)
  line <- lm(as.formula("y ~ x", globalenv()), cases)
  compiled <- compiler::cmpfun(eval(quote(function(x) { for (i in 1:2) x <- sapply(x, function(y) y + i); x }), globalenv()))
  store <- new.env(parent = .BaseNamespaceEnv)
  store$self <- store
  delayedAssign("later", stop(), globalenv(), store)
  others <- list(sum, as.raw(1:3), as.environment("package:stats"), stdin(), new("externalptr"))
  long <- reformulate(paste0("v", 1:400), env = globalenv())
  for (i in 1:1000) assign(paste0("n", i), 0)
  suppressWarnings(save(list = ls(), file = "session.RData", compress = "xz"))
  suppressWarnings(save(list = ls(), file = "session_ascii.RData", ascii = TRUE, compress = "xz"))
})
