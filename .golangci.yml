version: "2"
run:
  build-tags: [balancers, docker, browser, mosquitto, upgrade]
linters:
  default: standard
  enable: [errorlint, misspell, unconvert, copyloopvar, nolintlint, revive]
  settings:
    misspell:
      ignore-rules: [mosquitto] # the MQTT broker
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: package-comments
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]
        - name: error-return
        - name: indent-error-flow
        - name: receiver-naming
        - name: var-naming
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
