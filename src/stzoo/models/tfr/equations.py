"""The model and its data in plain text, as a notebook and a report show it."""

from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.surveys import Surveys
from stzoo.samplers.kernels.tfr.decline_density import Rules


def equations(annual: bool, hierarchical: bool, latent: bool, rules: Rules) -> str:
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
    if latent:
        lines += [
            "Past rates, in the countries that have estimates",
            "  estimate ~ N(f[year] + bias, sd)",
            "  f[t+1] ~ N(f[t], s_tau) before the decline; the first f ~ N(the data's, 1)",
        ]
    return "\n".join(lines)


def data_summary(histories: Histories, pooled: Histories, surveys: Surveys | None) -> str:
    places = f"{len(pooled.countries)} countries"
    if aggregates := len(histories.countries) - len(pooled.countries):
        places += f" and {aggregates} aggregates"
    pooled = pooled if surveys is None else surveys.filled
    summary = (
        f"{places}, {histories.periods[0]} to {histories.periods[-1]}; "
        f"{pooled.decline_steps['counted'].sum():,} steps of decline, and "
        f"{len(pooled.recovery_steps):,} of recovery in {len(pooled.recovering)} countries"
    )
    if surveys is not None:
        summary += (
            f"; {len(surveys.table):,} estimates of the past in {len(surveys.rows)} countries"
        )
    return summary
