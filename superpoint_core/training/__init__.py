"""Self-supervised training: shapes, MagicPoint, Homographic Adaptation, joint training."""
