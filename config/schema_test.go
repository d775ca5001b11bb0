package config_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"lsrd/config"
)

func TestSchemaAgreesWithTheLoader(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(config.Schema()))
	must(err)
	compiler := jsonschema.NewCompiler()
	must(compiler.AddResource("lsrd.json", doc))
	schema, err := compiler.Compile("lsrd.json")
	must(err)
	validate := func(file []byte) error {
		asJSON, err := yaml.YAMLToJSON(file)
		must(err)
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(asJSON))
		must(err)
		return schema.Validate(value)
	}

	examples, err := filepath.Glob("../deploy/examples/*.yaml")
	if err != nil || len(examples) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	for _, name := range examples {
		file, err := os.ReadFile(name)
		must(err)
		cfg, err := config.Parse(name, file)
		must(err)
		for _, form := range [][]byte{file, cfg.Canonical()} {
			if err := validate(form); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}

	const good = "router-id: 10.0.0.1\ninterfaces: [{name: eth0}]\n"
	for _, bad := range []string{
		"router-id: 10.0.0.1", good + "colour: red", good + "ttl: short", good + "labels: {min: 3}",
		good + "lsps: [{name: a, to: 10.0.0.2, bandwidth: 10}]", good + "lsps: [{name: a, to: 10.0.0.2, path: [{loose: true}]}]",
	} {
		if _, err := config.Parse("bad", []byte(bad)); err == nil || validate([]byte(bad)) == nil {
			t.Errorf("the loader or the schema accepts:\n%s", bad)
		}
	}
}
