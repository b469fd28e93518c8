"""Gates and matrices written exactly as Rz, Rx, Rzz and X."""
