def boundary_warnings(config, ensemble, groups):
    return []
