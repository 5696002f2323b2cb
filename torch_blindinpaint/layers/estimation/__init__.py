"""How `AOP` finds the settings that it is not given, for each sample and on its device."""
