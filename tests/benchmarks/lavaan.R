# Times lavaan for peers.py. Each line of input is a call of `use` or `timed`, which answers with a line of JSON.
suppressMessages(library(lavaan))
common <- if (packageVersion("lavaan") >= "0.7") list(bad.marker.crit = 0) # or it may refit with other markers

whole_call <- function(model, data, ..., fun = "sem") {
  fit <- do.call(fun, c(list(quote(model), data = quote(data), ...), common))
  if (fun == "sem") fitMeasures(fit) # sam() has computed its own, with the tests of its blocks
  parameterEstimates(fit, remove.step1 = FALSE)
}

use <- function(model_file, data_file) {
  model <<- paste(readLines(model_file), collapse = "\n")
  cases <<- read.csv(data_file)
  "null"
}

# The clock counts milliseconds, so a time is the mean over the calls that fill `seconds`.
timed <- function(..., seconds) { # in this order, `se` is not short for `seconds`
  began <- proc.time()
  count <- 0
  repeat {
    table <- whole_call(model, cases, ...)
    count <- count + 1
    spent <- sum((proc.time() - began)[1:2])
    if (spent >= seconds) return(sprintf("[%f, [%s]]", spent / count, toString(table$est)))
  }
}

for (warming_up in 1:3) whole_call("f =~ x1 + x2 + x3 + x4", HolzingerSwineford1939)
cat(sprintf('"%s"\n', packageVersion("lavaan")))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) cat(suppressWarnings(eval(str2lang(line))), "\n")
