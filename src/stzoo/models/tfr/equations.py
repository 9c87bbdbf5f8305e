"""The model in plain text, as a notebook and a report show it."""

from stzoo.samplers.kernels.tfr.decline_density import Rules


def equations(annual: bool, hierarchical: bool, rules: Rules) -> str:
    curve = "d (L((f - Delta_4) / Delta_3 - 1/2) - L((f - U) / Delta_1 + 1/2))"
    sd = "sigma0 - a max(f - S, 0) - b max(S - f, 0)"
    if rules.least_sd:
        curve, sd = f"max(0, {curve})", f"max({rules.least_sd:g}, {sd})"
    mean = "phi e[t-1]" if annual else "0"
    own = "mu_c = mu,  rho_c = rho"
    if hierarchical:
        own = "mu_c ~ N(mu, sigma_mu) above 0,  rho_c ~ N(rho, sigma_rho) within (0, 1)"
    lines = [
        "Phase II, decline",
        "  f[t+1] = f[t] - g(f[t]) + e[t]",
        f"  g(f) = {curve}, or 0 if f <= 1",
        "  L(x) = 1 / (1 + 81^-x)",
        f"  e[t] ~ N({mean}, sd(f[t])); in the first step N(m_tau, s_tau)",
        f"  sd(f) = {sd}, times c1975 before 1975",
        f"  logit((d - {rules.least_d:g}) / {rules.most_d - rules.least_d:g}) ~ N(chi, psi)",
        "  logit((Delta_4 - 1) / 1.5) ~ N(Delta4, delta4)",
        "  Delta_1..3 = (U - Delta_4) softmax(gamma),  gamma ~ N(alpha, delta)",
        "Phase III, recovery",
        "  f[t+1] ~ N(mu_c + rho_c (f[t] - mu_c), sigma_eps)",
        f"  {own}",
    ]
    return "\n".join(lines)
