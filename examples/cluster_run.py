"""Run a study on Dask workers. Any Dask cluster can take the place of this local one."""

from dask.distributed import Client, LocalCluster

import chped_jax as cj


def main(out="runs/cluster", case="chp24", trials=2000, iterations=200, workers=2):
    study = cj.Study(cases=[case], algorithms=["tviw-pso"], trials=trials, iterations=iterations)
    with (
        # One thread a worker: each part already uses all the cores that its worker has.
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        table = cj.sweep(study, out, scheduler=client)
    print(f"{table.feasible.sum()} of {len(table)} trials feasible")
    print(f"best: {table.cost[table.feasible].min():.2f} $/h")


if __name__ == "__main__":
    main()
