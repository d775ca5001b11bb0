package yamldoc

import (
	"encoding"
	"fmt"
	"reflect"
	"time"
)

// Shaper is an [Unmarshaler] that can say what it reads. Without that, its
// schema allows anything.
type Shaper interface {
	// Shapes returns a value of each type that the node may look like.
	Shapes() []any
}

// Schema returns the JSON Schema of the files that fill v's type, for editors.
// It describes the plain spelling of each value: the decoder also takes quoted
// numbers and any letter case, and its callers check more than types can say.
func Schema(v any) map[string]any {
	s := schemaOf(reflect.TypeOf(v), &rules{})
	s["$schema"] = "https://json-schema.org/draft/2020-12/schema"
	return s
}

type schema = map[string]any

func schemaOf(t reflect.Type, r *rules) schema {
	switch target := reflect.New(t).Interface().(type) {
	case Shaper:
		var forms []any
		for _, shape := range target.Shapes() {
			forms = append(forms, schemaOf(reflect.TypeOf(shape), &rules{}))
		}
		return schema{"anyOf": forms}
	case Unmarshaler, *Node, *any:
		return schema{}
	case encoding.TextUnmarshaler, *time.Duration:
		// Zero needs no unit.
		return r.orZeroWord(schema{"anyOf": []any{schema{"type": "string"}, schema{"const": 0}}})
	}
	switch t.Kind() {
	case reflect.Pointer:
		return schemaOf(t.Elem(), r)
	case reflect.Struct:
		return structSchema(t)
	case reflect.Map:
		return schema{"type": []any{"object", "null"}, "additionalProperties": schemaOf(t.Elem(), r)}
	case reflect.Slice:
		s := schema{"type": []any{"array", "null"}, "items": schemaOf(t.Elem(), r)}
		if r.maxLen > 0 {
			s["maxItems"] = r.maxLen
		}
		return s
	default:
		return r.orZeroWord(scalarSchema(t, r))
	}
}

func structSchema(t reflect.Type) schema {
	properties, required := schema{}, []string{}
	for _, f := range layoutOf(t).fields {
		sf := t.FieldByIndex(f.index)
		s := schemaOf(sf.Type, &f.rules)
		if text, ok := sf.Tag.Lookup("default"); ok {
			s["description"] = "Default: " + text
		}
		if properties[f.key] = s; f.required {
			required = append(required, f.key)
		}
	}
	return schema{"type": []any{"object", "null"}, "properties": properties, "required": required, "additionalProperties": false}
}

func scalarSchema(t reflect.Type, r *rules) schema {
	switch zero := reflect.Zero(t); {
	case r.enum != nil:
		return schema{"enum": r.enum}
	case t.Kind() == reflect.Bool:
		return schema{"type": "boolean"}
	case t.Kind() == reflect.String:
		return schema{"type": []any{"string", "number"}}
	case zero.CanInt(), zero.CanUint(), zero.CanFloat():
		s := schema{"type": "integer"}
		if zero.CanFloat() {
			s["type"] = "number"
		} else if zero.CanUint() {
			s["minimum"] = 0
		}
		for key, bound := range map[string]reflect.Value{"minimum": r.min, "maximum": r.max} {
			if bound.IsValid() {
				s[key] = bound.Convert(reflect.TypeFor[float64]()).Float()
			}
		}
		return s
	default:
		panic(fmt.Sprintf("yamldoc: no schema for %v", t))
	}
}

func (r *rules) orZeroWord(s schema) schema {
	if r.zero == "" {
		return s
	}
	// To a YAML 1.1 editor, off is false.
	return schema{"anyOf": []any{s, schema{"enum": []any{r.zero, false}}}}
}
