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
