apiVersion: v2
name: snf
description: Stateful network functions that scale flowlet by flowlet.
version: 0.1.0
appVersion: 0.1.0
