"""Gold trees and a parser or its predictions in, a result out."""
