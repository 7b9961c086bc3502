# Writes the made-up files in this folder. It needs the packages haven and bit64.
people <- data.frame(
  y = c(TRUE, FALSE, NA, TRUE),
  count = c(3L, NA, 1L, 2L),
  id = 1:4,
  weight = c(1.5, 2, NA, 4),
  town = c("Genève", NA, "NA", iconv("Zürich", "UTF-8", "latin1")),
  size = factor(c("small", "large", NA, "small"), c("small", "middling", "large")),
  day = as.Date(c("2020-02-29", NA, "1969-12-31", "2020-02-29")),
  moment = as.POSIXct(c("2020-01-01 12:30", NA, NA, NA), tz = "UTC"),
  long = bit64::as.integer64(c("9007199254740993", "9007199254740992", NA, "1"))
)
people$answer <- haven::labelled_spss(c(1, 2, 9, 1), c(Yes = 1, No = 2, Refused = 9), na_values = 9)
people$nested <- list(1, 2:3, "a", NULL)
people$matrix <- matrix(1:8, 4)
saveRDS(people, "people.rds", compress = "xz")
saveRDS(people, "version_2.rds", compress = FALSE, version = 2)
saveRDS(1:3, "vector.rds")

first <- data.frame(y = 1, weight = 10)
second <- data.frame(y = 0, weight = 20, extra = 1)
helper <- function(x) x + 1
model <- lm(dist ~ speed, cars)
save(first, second, helper, model, file = "workspace.RData", compress = "bzip2")
