from compressors.methods.calls import require_stateless as require_stateless
