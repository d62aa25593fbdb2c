"""Ready solvers that need only NumPy, written by `netderive generate --catalogue`.

A name is <process>_<method>_<weights>, as in `from generated import sir_ebcm_random`.
"""

__all__ = [
    "seir_ebcm_degree",
    "seir_ebcm_fixed",
    "seir_ebcm_measured",
    "seir_ebcm_random",
    "seir_ebcm_unweighted",
    "seir_pairwise_degree",
    "seir_pairwise_fixed",
    "seir_pairwise_measured",
    "seir_pairwise_random",
    "seir_pairwise_unweighted",
    "sir_ebcm_degree",
    "sir_ebcm_fixed",
    "sir_ebcm_measured",
    "sir_ebcm_random",
    "sir_ebcm_unweighted",
    "sir_pairwise_degree",
    "sir_pairwise_fixed",
    "sir_pairwise_measured",
    "sir_pairwise_random",
    "sir_pairwise_unweighted",
    "sirs_pairwise_degree",
    "sirs_pairwise_fixed",
    "sirs_pairwise_measured",
    "sirs_pairwise_random",
    "sirs_pairwise_unweighted",
    "sis_pairwise_degree",
    "sis_pairwise_fixed",
    "sis_pairwise_measured",
    "sis_pairwise_random",
    "sis_pairwise_unweighted",
]


# netderive sha256 2cd1117d69b40463ea0675f7313254ca101709e017398df4da917da84f5ac8ca
