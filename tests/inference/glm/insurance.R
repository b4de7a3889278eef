# R's Poisson GLM on Baxter, Coutts and Ross's motor claims, which the package MASS holds.
# To write the reference values again: Rscript insurance.R > insurance.csv
cells <- MASS::Insurance
factors <- c("District", "Group", "Age")
for (name in factors) {
  plain <- factor(cells[[name]], ordered = FALSE)
  cells[[name]] <- relevel(plain, names(which.max(tapply(cells$Holders, plain, sum))))
}
fit <- glm(
  Claims ~ District + Group + Age, poisson, cells,
  offset = log(Holders), control = glm.control(epsilon = 1e-12)
)
others <- lapply(cells[factors], function(column) levels(column)[-1])
found <- data.frame(
  part = "frequency",
  factor = c("base", rep(factors, lengths(others))),
  level = c("", unlist(others)),
  glm = signif(exp(coef(fit)), 10),
  se_log = signif(sqrt(diag(vcov(fit))), 6)
)
write.csv(found, row.names = FALSE, quote = FALSE)
