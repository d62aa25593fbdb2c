"""The papers that a methods paragraph may cite, by the words that cite them."""

REFERENCES = {
    "Ball and House 2017": (
        "Ball F, House T (2017). Heterogeneous network epidemics: real-time growth, variance and extinction of "
        "infection. J. Math. Biol. 75, 577–619."
    ),
    "Eames and Keeling 2002": (
        "Eames KTD, Keeling MJ (2002). Modeling dynamic and network heterogeneities in the spread of sexually "
        "transmitted diseases. Proc. Natl. Acad. Sci. USA 99, 13330–13335."
    ),
    "Eames and Keeling 2003": (
        "Eames KTD, Keeling MJ (2003). Contact tracing and disease control. Proc. R. Soc. Lond. B 270, 2565–2571."
    ),
    "Gleeson 2013": (
        "Gleeson JP (2013). Binary-state dynamics on complex networks: pair approximation and beyond. "
        "Phys. Rev. X 3, 021004."
    ),
    "Gross et al. 2006": (
        "Gross T, Dommar D'Lima CJ, Blasius B (2006). Epidemic dynamics on an adaptive network. "
        "Phys. Rev. Lett. 96, 208701."
    ),
    "House and Keeling 2008": (
        "House T, Keeling MJ (2008). Deterministic epidemic models with explicit household structure. "
        "Math. Biosci. 213, 29–39."
    ),
    "Karrer and Newman 2010": (
        "Karrer B, Newman MEJ (2010). Message passing approach for general epidemic models. Phys. Rev. E 82, 016101."
    ),
    "Keeling 1999": (
        "Keeling MJ (1999). The effects of local spatial structure on epidemiological invasions. "
        "Proc. R. Soc. Lond. B 266, 859–867."
    ),
    "Leung et al. 2015": (
        "Leung KY, Kretzschmar M, Diekmann O (2015). SI infection on a dynamic partnership network: "
        "characterization of R0. J. Math. Biol. 71, 1–56."
    ),
    "Lindquist et al. 2011": (
        "Lindquist J, Ma J, van den Driessche P, Willeboordse FH (2011). Effective degree network disease models. "
        "J. Math. Biol. 62, 143–164."
    ),
    "Miller and Volz 2013": (
        "Miller JC, Volz EM (2013). Incorporating disease and population structure into models of SIR disease in "
        "contact networks. PLoS ONE 8, e69162."
    ),
    "Miller et al. 2012": (
        "Miller JC, Slim AC, Volz EM (2012). Edge-based compartmental modelling for infectious disease spread. "
        "J. R. Soc. Interface 9, 890–906."
    ),
    "Rattana et al. 2013": (
        "Rattana P, Blyuss KB, Eames KTD, Kiss IZ (2013). A class of pairwise models for epidemic dynamics on "
        "weighted networks. Bull. Math. Biol. 75, 466–490."
    ),
    "Rattana et al. 2014": (
        "Rattana P, Miller JC, Kiss IZ (2014). Pairwise and edge-based models of epidemic dynamics on correlated "
        "weighted networks. Math. Model. Nat. Phenom. 9, 58–81."
    ),
    "Sharkey et al. 2015": (
        "Sharkey KJ, Kiss IZ, Wilkinson RR, Simon PL (2015). Exact equations for SIR epidemics on tree graphs. "
        "Bull. Math. Biol. 77, 614–645."
    ),
    "Sherborne et al. 2018": (
        "Sherborne N, Miller JC, Blyuss KB, Kiss IZ (2018). Mean-field models for non-Markovian epidemics on "
        "networks. J. Math. Biol. 76, 755–778."
    ),
    "Volz et al. 2011": (
        "Volz EM, Miller JC, Galvani A, Ancel Meyers L (2011). Effects of heterogeneous and clustered contact "
        "patterns on infectious disease dynamics. PLoS Comput. Biol. 7, e1002042."
    ),
}
