apiVersion: builtin
kind: ReplacementTransformer
metadata:
  name: worker-count
replacements:
  - source: {kind: Job, name: fleetsim-workers, fieldPath: spec.parallelism}
    targets:
      - select: {kind: Job, name: fleetsim-workers}
        fieldPaths: [spec.completions]
      - select: {kind: Job, name: fleetsim-master}
        fieldPaths:
          - spec.template.spec.containers.[name=master].env.[name=WORKERS].value
