"""The environment variables by which an MPI launcher makes a process one of its ranks."""

from __future__ import annotations

from collections.abc import Mapping

# MPICH and its relatives, PMIx, Open MPI 4 and 5, and Cray's launchers.
_RANK = (
    "PMI_",
    "PMI2_",
    "PMIX_",
    "MPI_LOCAL",
    "OMPI_COMM_WORLD_",
    "OMPI_APP_CTX_",
    "OMPI_FIRST_RANKS",
    "OMPI_NUM_APP_CTX",
    "OMPI_UNIVERSE_SIZE",
    "OMPI_WORLD_",
    "OMPI_FILE_LOCATION",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte_",
    "OMPI_MCA_pmix",
    "PRTE_LAUNCHED",
    "PALS_",
)
# Open MPI takes any process with these for one that srun started. Those of the job itself stay.
_STEP = ("SLURM_STEP_", "SLURM_STEPID", "SLURM_PROCID", "SLURM_LOCALID", "SLURM_PMI", "SLURM_MPI_")


def rank_variables(environment: Mapping[str, str]) -> list[str]:
    """Those with which a child that uses MPI would try to join the job as its parent's rank."""
    return [name for name in environment if name.startswith(_RANK + _STEP)]
