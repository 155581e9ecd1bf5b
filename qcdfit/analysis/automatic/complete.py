def complete(config, ensemble):
    return config, []
