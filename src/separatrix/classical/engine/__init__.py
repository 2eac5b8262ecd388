"""From a symbolic model to compiled steps of ensembles with their tangent vectors."""
