"""What opens the data that earlier releases stored. No current layer needs any of it to run.

`moved` maps old module names to new ones. Each other module migrates one kind of layer, or holds a
network that only stored layers use. `Layer.migrations` says how a layer names its migrations.
"""
