# For against_r.py: writes each design's records to FOLDER/NAME.csv, and R's results to FOLDER/expected.csv.
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
data(api)
data(nhanes)
set.seed(1)

schools <- function(d) transform(
  d, domain = paste(stype, awards), region = stype, county = cname, weight = pw,
  amount = api00, answer = sch.wide, yes = as.numeric(sch.wide == "Yes"), part = api.stu, whole = enroll
)
strat <- schools(apistrat)
clus1 <- schools(apiclus1)
clus2 <- schools(apiclus2)
people <- transform(
  nhanes, domain = paste(race, agecat), region = paste("race", race), county = paste("sex", RIAGENDR),
  weight = WTMEC2YR, amount = as.numeric(agecat), answer = HI_CHOL == 1, yes = HI_CHOL,
  part = HI_CHOL, whole = as.numeric(agecat)
)
lone <- subset(people, !(SDMVSTRA %in% c(75, 83) & SDMVPSU == 2))
zeroed <- transform(people, weight = ifelse(SDMVSTRA == 86 & SDMVPSU == 3, 0, weight))
paired <- transform(people, SDMVPSU = pmin(SDMVPSU, 2))
examined <- function(d) svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~weight, nest = TRUE, data = d)

estimates <- function(design, by, statistic) {
  formula <- list(mean = ~amount, share = ~yes, total = ~part, ratio = ~part)[[statistic]]
  result <- switch(statistic,
    ratio = svyby(formula, by, design, svyratio, denominator = ~whole, na.rm = TRUE),
    total = svyby(formula, by, design, svytotal, na.rm = TRUE),
    svyby(formula, by, design, svymean, na.rm = TRUE)
  )
  data.frame(area = as.character(result[[1]]), estimate = coef(result), se = as.vector(unlist(SE(result))))
}

expected <- NULL
compare <- function(name, design, records = design$variables, lonely = "fail") {
  options(survey.lonely.psu = lonely)
  design <- update(design, nation = "Nation")
  if (inherits(design, "svyrep.design")) {
    replicates <- as.matrix(weights(design, "analysis"))
    colnames(replicates) <- paste0("rep", seq_len(ncol(replicates)))
    records <- cbind(records[!names(records) %in% c("SDMVSTRA", "SDMVPSU")], replicates)
  }
  write.csv(records, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
  for (statistic in c("mean", "share", "total", "ratio")) {
    # Counties are many and small, and are slow with replicates, so they are compared on one statistic.
    for (by in c(~domain, ~region, ~nation, if (statistic == "mean") ~county)) {
      rows <- suppressWarnings(estimates(design, by, statistic))
      expected <<- rbind(expected, cbind(design = name, statistic, by = all.vars(by), rows))
    }
  }
}
no_fpc <- function(d) d[names(d) != "fpc"]

stratified <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = strat)
clustered <- svydesign(~dnum, weights = ~pw, data = no_fpc(clus1))
compare("api-simple", svydesign(~1, weights = ~pw, fpc = ~fpc, data = schools(apisrs)))
compare("api-strata", stratified)
compare("api-fractions", svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = transform(strat, fpc = 1 / pw)))
compare("api-clusters", svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = clus1))
compare("api-two-stages", svydesign(~dnum + snum, weights = ~pw, fpc = ~fpc1 + fpc2, data = clus2))
compare("api-jackknife", as.svrepdesign(clustered, "JK1"))
compare("api-stratified-jackknife", as.svrepdesign(stratified, "JKn"))
compare("nhanes", examined(people))
compare("nhanes-women", subset(examined(people), RIAGENDR == 2 & SDMVPSU != 3), people)
compare("nhanes-zero-weights", examined(zeroed))
for (rule in c("adjust", "average", "certainty")) compare(paste0("nhanes-lone-", rule), examined(lone), lonely = rule)
compare("nhanes-jackknife", as.svrepdesign(examined(people), "JKn"))
compare("nhanes-jackknife-about-estimate", as.svrepdesign(examined(people), "JKn", mse = TRUE))
compare("nhanes-brr", as.svrepdesign(examined(paired), "BRR"))
compare("nhanes-fay", as.svrepdesign(examined(paired), "Fay", fay.rho = 0.3))
compare("nhanes-bootstrap", as.svrepdesign(examined(people), "subbootstrap", replicates = 40))

# Successive differences, as the Census Bureau makes them: each record takes two rows of a Hadamard matrix.
signs <- 2 * hadamard(39) - 1
rows <- seq_len(nrow(people)) %% (nrow(signs) - 1) + 1
factors <- 1 + (signs[rows, ] - signs[rows + 1, ]) / 2^1.5
compare("nhanes-sdr", svrepdesign(
  data = people, repweights = factors * people$weight, weights = ~weight, type = "successive-difference", mse = TRUE
))

write.csv(expected, file.path(folder, "expected.csv"), row.names = FALSE)
cat("survey", format(packageVersion("survey")))
