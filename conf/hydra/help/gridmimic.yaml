app_name: gridmimic run
header: ""
footer: ""
template: |
  usage: gridmimic run [-m] [KEY=VALUE ...]

  Builds demonstrations (cached), trains a policy, evaluates it in closed loop, and records the
  outcome in a folder and as an MLflow run.

    gridmimic run experiment=quick                   a few days, to see it work
    gridmimic run data=file data.path=FILE           your data
    gridmimic run microgrid=site.yaml                your microgrid
    gridmimic run -m policy=baseline,paper seed=0,1  a grid; hydra/launcher=joblib runs it in parallel
    gridmimic run --cfg job KEY=VALUE                print the configuration, and run nothing

  Groups (GROUP=OPTION):

  $APP_CONFIG_GROUPS
  Keys (SECTION.KEY=VALUE; docs/configuration.md explains them):

  $CONFIG
