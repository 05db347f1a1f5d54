#!/usr/bin/env bash
# Runs the launcher itself as a job, for sites that allow no long process on a login node:
#
#   sbatch deploy/slurm/launcher.sbatch sweep.toml --cluster deploy/slurm/profile.toml
#
# The arguments are those of `bla run`. Submit it from an environment in which `bla` is on the PATH.
# If it is cut off, submit it again: it resumes.
#
#SBATCH --job-name=bla-launcher
#SBATCH --output=bla-launcher-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=1-00:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Two minutes before the walltime, the launcher is told to cancel its workers and stop.
#SBATCH --signal=B:TERM@120
set -euo pipefail

# Worker jobs would inherit these, and they conflict with their own requests.
unset SLURM_MEM_PER_CPU SLURM_MEM_PER_NODE SLURM_CPUS_PER_TASK

exec bla run "$@"
