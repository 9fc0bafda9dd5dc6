"""What users write: the analysis, its settings and the fileset, validated."""
