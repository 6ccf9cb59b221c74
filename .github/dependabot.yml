# Every library is a devDependency that the build bundles, so users get a fix only through a new release.
version: 2
updates:
  - package-ecosystem: npm
    directory: /
    schedule:
      interval: weekly
    versioning-strategy: increase
    groups:
      providers:
        patterns: ["@aws-sdk/*", "@smithy/*", "@azure/*", "@google-cloud/*", "pg", "ssh2*"]
      github:
        patterns: ["@actions/*", "@octokit/*"]
      others:
        update-types: [minor, patch]
    ignore:
      # These types must stay at the oldest Node that Trunks supports.
      - dependency-name: "@types/node"
        update-types: ["version-update:semver-major"]
  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
  - package-ecosystem: docker
    directory: /runner/deploy
    schedule:
      interval: monthly
